export { type DiskStorageOptions, diskStorage } from './disk/disk-storage.js';
export { levelStorage } from './level/level-storage.js';
export type { Location } from './location.js';
export { type S3ClientLike, type S3StorageOptions, s3Storage } from './s3/s3-storage.js';
export type { LogEntry, OpenStorage, Storage, StorageLog } from './storage.js';
export { type WebHdfsStorageOptions, webHdfsStorage } from './webhdfs/webhdfs-storage.js';
