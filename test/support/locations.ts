import { s3Fake } from '../storage/support.js';
import { tempDir } from './cleanup.js';
import { newLocation } from './jobs.js';

/** By kind: a function that makes a new, empty location. */
export const LOCATIONS = {
  memory: async () => newLocation(),
  disk: async () => tempDir(),
  level: async () => `level://${tempDir()}`,
  s3: async () => (await s3Fake()).url(),
};
