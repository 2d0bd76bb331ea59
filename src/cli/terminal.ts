import { once } from 'node:events';
import { styleText } from 'node:util';
import { systemCode } from '../errors.js';

export { plain } from '../base/text.js';

/** Coloured if stdout is a terminal that wants it. */
export function styled(style: 'bold' | 'dim' | 'red' | 'green' | 'yellow' | 'cyan', text: string): string {
  return process.stdout.isTTY && process.stdout.hasColors() ? styleText(style, text) : text;
}

/** For a command that reports: when its reader has had enough, as `head` does, it ends without a word. */
export function endQuietlyOnClosedPipe(): void {
  process.stdout.on('error', (error) => {
    if (systemCode(error) !== 'EPIPE') process.stderr.write(`millpond: Could not write the output: ${error.message}\n`);
    process.exit(systemCode(error) === 'EPIPE' ? process.exitCode : 1);
  });
}

/** Writes lines to stdout, at the pace of its reader. */
export async function writeLines(lines: readonly string[]): Promise<void> {
  if (lines.length > 0 && !process.stdout.write(`${lines.join('\n')}\n`)) await once(process.stdout, 'drain');
}
