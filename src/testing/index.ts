export { type ConformanceCheck, storageConformance } from './conformance.js';
export { ManualClock } from './manual-clock.js';
