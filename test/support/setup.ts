import fc from 'fast-check';

// Property tests are seeded, so a failure repeats. SEED=n explores other cases.
fc.configureGlobal({ seed: Number(process.env.SEED ?? 1) });
