import { type Command, InvalidArgumentError, Option } from 'commander';
import { example, JSON_HELP, LOCATION } from './help.js';

const STATE_NAME = "the state's name";
const ON_SERVICE = /^(inspect|verify|state (dump|get)|savepoint )/;

/** The commands that work on a location, without a job file. */
export function addStoreCommands(program: Command): void {
  onLocation(
    program,
    'inspect',
    './checkpoint',
    'show versions, states, positions, waiting records and what recovery would do',
  ).action(async (location, flags) => (await import('./commands/inspect.js')).inspect(location, flags));
  addStateCommands(
    example(program.command('state'), 'millpond state dump ./checkpoint counts').description(
      'read or load the keys of a state',
    ),
  );
  onLocation(program, 'verify', './checkpoint', 'check every checksum and sequence; exit 1 on damage').action(
    async (location, flags) => (await import('./commands/verify.js')).verify(location, flags),
  );
  writing(
    onLocation(
      program,
      'repair',
      './checkpoint --yes',
      'say what can be saved from a damaged store, or abandon an unfinished batch',
    ),
  )
    .option('--yes', 'act; the damaged bytes are kept')
    .action(async (location, flags) => (await import('./commands/repair.js')).repair(location, flags));

  writing(
    onLocation(program, 'reset-time', './checkpoint --yes', 'show the batch time and each watermark beside the clock'),
  )
    .option('--yes', 'take those that are ahead back')
    .action(async (location, flags) => (await import('./commands/reset-time.js')).resetTime(location, flags));

  addSavepointCommands(
    example(program.command('savepoint'), 'millpond savepoint create ./checkpoint before-upgrade').description(
      'keep versions by name',
    ),
  );
  writing(
    atMoment(
      onLocation(
        program,
        'restore',
        './checkpoint --savepoint before-upgrade',
        'take state and positions back, as a new commit',
      ),
    ),
    '; and restore a cluster that is not drained',
  ).action(async (location, flags) => (await import('./commands/restore.js')).restore(location, flags));
  example(program.command('copy'), 'millpond copy ./checkpoint s3://bucket/jobs/totals')
    .description('copy a store, with its savepoints and waiting records, to any kind of location')
    .argument('<from>', LOCATION)
    .argument('<to>', 'a new or empty location')
    .option('--savepoint <name>', 'copy this savepoint alone, as the latest version')
    .option('--json', JSON_HELP)
    .action(async (from, to, flags) => (await import('./commands/copy.js')).copy(from, to, flags));
}

function addStateCommands(state: Command): void {
  const commands = () => import('./commands/state.js');
  atMoment(onLocation(state, 'dump', './checkpoint counts', 'print one JSON line for each key'))
    .argument('<name>', STATE_NAME)
    .action(async (location, name, flags) => (await commands()).dump(location, name, flags));
  atMoment(onLocation(state, 'get', './checkpoint counts hello', "print one key's value"))
    .argument('<name>', STATE_NAME)
    .argument('<key>', 'a string; put -- before one that starts with a dash')
    .option('--json-key', 'read the key as JSON, for one that is not a string')
    .action(async (location, name, key, flags) => (await commands()).get(location, name, key, flags));
  writing(onLocation(state, 'import', './checkpoint counts counts.jsonl', "set a file's keys, all or nothing"))
    .argument('<name>', STATE_NAME)
    .argument('<file>', 'JSON Lines as `state dump` prints them, or CSV with the columns key and value; - is stdin')
    .addOption(new Option('--format <format>', "by default, from the file's name").choices(['jsonl', 'csv']))
    .option('--encoding <name>', 'for a file that is not UTF-8, such as gbk or windows-1252')
    .option('--json-key', 'CSV: read the keys as JSON')
    .addOption(
      new Option('--values <kind>', 'CSV: how to read the values; by default, as the first looks').choices([
        'json',
        'text',
      ]),
    )
    .option('--columns <names>', 'CSV: for a file with no header, such as key,value', (names) => names.split(','))
    .option('--delimiter <character>', 'CSV: between cells; by default, the one that fits')
    .option('--header-line <n>', 'CSV: the line that names the columns', wholeNumber)
    .option('--skip-rows <n>', 'CSV: rows below the header to leave out', wholeNumber)
    .option('--quote <character>', 'CSV: around a cell, or false for none', (text) => text !== 'false' && text)
    .option('--escape <character>', 'CSV: within quotes, makes the next character plain text')
    .addOption(
      new Option('--big-integers <kind>', 'for integers that a number cannot hold exactly').choices([
        'bigint',
        'string',
      ]),
    )
    .option('--schema-version <n>', "the schemaVersion of the file's values", wholeNumber)
    .action(async (location, name, file, flags) => (await commands()).load(location, name, file, flags));
}

function addSavepointCommands(savepoint: Command): void {
  const commands = () => import('./commands/savepoint.js');
  writing(onLocation(savepoint, 'create', './checkpoint before-upgrade', 'keep the latest version under a name'))
    .argument('[name]', 'by default, the date and time')
    .action(async (location, name, flags) => (await commands()).create(location, name, flags));
  onLocation(savepoint, 'list', './checkpoint', 'list the savepoints').action(async (location, flags) =>
    (await commands()).list(location, flags),
  );
  writing(onLocation(savepoint, 'delete', './checkpoint before-upgrade', 'delete a savepoint'))
    .argument('<name>', "the savepoint's name")
    .action(async (location, name, flags) => (await commands()).remove(location, name, flags));
}

function onLocation(parent: Command, name: string, exampleArguments: string, description: string): Command {
  const path = parent.parent ? `${parent.name()} ${name}` : name;
  return example(parent.command(name), `millpond ${path} ${exampleArguments}`)
    .description(description)
    .argument('<location>', ON_SERVICE.test(path) ? `${LOCATION}; or the URL of a running service` : LOCATION)
    .option('--json', JSON_HELP);
}

function writing(command: Command, more = ''): Command {
  return command.option(
    '--take-over',
    `on S3 and HDFS, write although a job may still be running, and so stop it${more}`,
  );
}

function atMoment(command: Command): Command {
  return command
    .addOption(new Option('--version <n>', 'a kept version').argParser(wholeNumber).conflicts('savepoint'))
    .option('--savepoint <name>', 'a savepoint');
}

export function wholeNumber(text: string): number {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a whole number.');
}
