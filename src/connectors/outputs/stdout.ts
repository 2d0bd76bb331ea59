import { type EventEmitter, errorMonitor } from 'node:events';
import { MillpondError, messageOf, systemCode } from '../../errors.js';

/** The last failed write, once anything looks for one. */
let failed: { error?: unknown } | undefined;

/** Prints a line, and resolves once it has left the process, so that a batch cannot commit with its output unwritten. */
export async function printToStdout(text: string): Promise<void> {
  console.log(text);
  if (process.stdout.writableLength > 0) await new Promise((resolve) => process.stdout.write('', resolve));
}

/** `console.log` swallows errors, so they are looked for here. A reader that has gone, such as `head`, is none. */
export async function guardStdout(deliver: () => Promise<void>): Promise<void> {
  if (!failed) {
    failed = {};
    (process.stdout as EventEmitter).on(errorMonitor, (error: unknown) => {
      if (systemCode(error) !== 'EPIPE') failed = { error };
    });
  }
  const before = failed;
  await deliver();
  // A stream reports a failed write a tick later.
  await new Promise((resolve) => process.nextTick(resolve));
  if (failed === before) return;
  throw new MillpondError(
    systemCode(failed.error) === 'ENOSPC' ? 'STORAGE_FULL' : 'STORAGE_FAILED',
    `Could not write to stdout: ${messageOf(failed.error)}. The batch has not committed: mend that, and the next start delivers it again.`,
    { cause: failed.error },
  );
}
