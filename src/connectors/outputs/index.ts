export { type DiskOutputOptions, diskOutput } from './disk-output.js';
export { readObjectFiles } from './object-files.js';
export { s3Output } from './object-output.js';
