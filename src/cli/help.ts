import type { Command } from 'commander';

export const LOCATION = 'a folder, level://path or s3://bucket/prefix';
export const JSON_HELP = 'print JSON, for scripts';

export function example(command: Command, line: string): Command {
  return command.addHelpText('after', `\nExample:\n  ${line}`);
}
