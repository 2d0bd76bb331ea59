import type { Command } from 'commander';

export const LOCATION = 'a folder, level://path, s3://bucket/prefix or webhdfs://host:port/path';
export const HTTP_HELP = 'serve the dashboard and the HTTP API; any host but loopback needs MILLPOND_TOKEN';
export const JSON_HELP = 'print JSON, for scripts';

export function example(command: Command, line: string): Command {
  return command.addHelpText('after', `\nExample:\n  ${line}`);
}
