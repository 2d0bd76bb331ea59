export { type ConformanceCheck, storageConformance } from './conformance.js';
export { type CrashDifference, type CrashTestOptions, type CrashTestReport, crashTest } from './crash-test.js';
export {
  type Fault,
  type FaultyStorage,
  type FaultyStorageOptions,
  faultyStorage,
  type StorageCall,
} from './faulty-storage.js';
export { ManualClock } from './manual-clock.js';
export { runJob } from './run-job.js';
export type { JobInput } from './script.js';
export type { JobUnderTest } from './trial.js';
