import { fileURLToPath } from 'node:url';
import { startCli } from './processes.js';

/** Runs a file of examples/ through the command. */
export function startExample(name, checkpoint, args, flags = []) {
  const path = fileURLToPath(new URL(`../../examples/${name}.ts`, import.meta.url));
  return startCli(['run', path, '--checkpoint', checkpoint, ...flags, '--', ...args]);
}
