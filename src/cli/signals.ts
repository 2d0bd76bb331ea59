/** `npm` and `npx` pass on a Ctrl-C that the terminal has already sent us. */
const ECHO_MS = 50;

/** Calls `onFirst` at the first SIGINT or SIGTERM, and `onSecond` at a later one. */
export function onStopSignals(onFirst: (signal: string) => void, onSecond: () => void): void {
  let firstAt: number | undefined;
  for (const signal of ['SIGINT', 'SIGTERM']) {
    process.on(signal, () => {
      if (firstAt !== undefined) return performance.now() - firstAt > ECHO_MS ? onSecond() : undefined;
      firstAt = performance.now();
      onFirst(signal);
    });
  }
}
