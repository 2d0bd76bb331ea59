import { createRequire } from 'node:module';
import { Command, Option } from 'commander';
import { example, HTTP_HELP, JSON_HELP, LOCATION } from './help.js';
import { checkFlags, type RunFlags, WORKERS_MAX } from './run/flags.js';
import { takeWorkerRank } from './run/supervision.js';
import { compileAhead } from './run/typescript.js';
import { addStoreCommands, wholeNumber } from './store-commands.js';

const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };

/** For `run`, everything after the first `--` belongs to the job. */
export function splitArguments(args: string[]): { own: string[]; forJob: string[] } {
  const at = args[0] === 'run' ? args.indexOf('--') : -1;
  return at < 0 ? { own: args, forJob: [] } : { own: args.slice(0, at), forJob: args.slice(at + 1) };
}

/** Each command's code is loaded when it runs, so that none pays for the others. */
export function createProgram(jobArguments: string[]): Command {
  const program = new Command('millpond')
    .description('Stateful stream jobs whose totals stay exact, whenever they are killed.')
    .version(version)
    // So that `--version` after a command is that command's own.
    .enablePositionalOptions()
    .exitOverride()
    .showHelpAfterError('Add --help to see how it is used.');

  example(program.command('demo'), 'millpond demo --checkpoint ./demo-store')
    .description('kill a real job again and again, and check that its totals stay exact')
    .option('--checkpoint <location>', 'keep the store there; it must be new or empty')
    .option('--http <[host:]port>', 'go slower, and show the dashboard there across the kills')
    .option('--json', JSON_HELP)
    .action(async (flags) => (await import('./demo/demo.js')).demo(flags));

  addRunCommand(program, jobArguments);

  example(program.command('serve'), 'millpond serve ./data --http 8080')
    .description('serve a store over HTTP, with no job')
    .argument('<location>', LOCATION)
    .requiredOption('--http <[host:]port>', HTTP_HELP)
    .addOption(
      new Option('--state-backend <kind>', 'where state lives while it is served').choices(['memory', 'leveldb']),
    )
    .action(async (location, flags) => (await import('./commands/serve.js')).serve(location, flags));

  addStoreCommands(program);
  return program;
}

function addRunCommand(program: Command, jobArguments: string[]): void {
  example(program.command('run'), 'millpond run job.ts --checkpoint ./checkpoint -- ./inbox')
    .description('recover a job and run it')
    .usage('<job> [options] [-- arguments for the job]')
    .argument('<job>', 'a .ts, .mts, .js or .mjs file that default-exports a function returning a StreamingContext')
    .option('--checkpoint <location>', `where the state is kept: ${LOCATION}`)
    .option('--once', 'start no receiver, process what is waiting, and exit')
    .option('--flush', 'with --once: close every open window and fire every timer at the end')
    .option('--dead-letters <prefix>', 'save the records that a step fails on there, as JSON Lines, and go on')
    .option('--restart', 'start the job again whenever it crashes')
    .option('--http <[host:]port>', HTTP_HELP)
    .option('--drop-state <name>', 'drop this stored state if no step claims it; may be repeated', collect)
    .option('--cluster', 'share a Kafka job out among all machines that run this command')
    .addOption(
      new Option('--workers <n>', `share it out among 1 to ${WORKERS_MAX} supervised processes on this machine`)
        .argParser(wholeNumber)
        .implies({ cluster: true }),
    )
    .option(
      '--tasks <n>',
      "how many tasks share the keys; set at the first start, by default to the input's partitions",
      wholeNumber,
    )
    .option(
      '--session-timeout <ms>',
      "the silence after which others take a member's tasks; 10000 by default",
      wholeNumber,
    )
    .allowExcessArguments()
    .action(async (file: string, flags: RunFlags, { args }: Command) => {
      checkFlags(flags, args[1]);
      // The log's reader may go away, and the job must not go with it.
      process.stderr.on('error', () => {});
      const rank = takeWorkerRank();
      if (rank === undefined && (flags.restart || flags.workers !== undefined)) {
        return (await import('./run/supervisor.js')).supervise(flags);
      }
      void compileAhead(file);
      await (await import('./run/run.js')).run({ file, flags, jobArguments, rank });
    });
}

function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}
