// The commands with their arguments and flags, as the command itself defines them.
import { createProgram } from '../../dist/cli/program.js';

export function commands(command = createProgram([]), path = command.name()) {
  const operands = command.registeredArguments.map((argument) => {
    const name = argument.name() + (argument.variadic ? '...' : '');
    return argument.required ? `<${name}>` : `[${name}]`;
  });
  return [
    [path, ...operands, ...command.aliases().map((alias) => `(also ${alias})`)].join(' '),
    ...command.options
      .filter(({ hidden }) => !hidden)
      .map(flagLine)
      .sort(),
    ...command.commands
      .toSorted((a, b) => (a.name() < b.name() ? -1 : 1))
      .flatMap((each) => commands(each, `${path} ${each.name()}`)),
  ];
}

function flagLine({ flags, mandatory, argChoices, defaultValue, conflictsWith, envVar }) {
  const notes = [
    mandatory && 'required',
    argChoices && `one of ${argChoices.join(', ')}`,
    defaultValue !== undefined && `default ${JSON.stringify(defaultValue)}`,
    conflictsWith.length > 0 && `not with ${conflictsWith.join(', ')}`,
    envVar && `or ${envVar}`,
  ].filter(Boolean);
  return `  ${flags}${notes.length > 0 ? `  (${notes.join('; ')})` : ''}`;
}
