// What can be said of a block without running it, by its language, and of the commands and files that prose names.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { createProgram, splitArguments } from '../../dist/cli/program.js';
import { placeOf } from './page.mjs';

const { scripts } = JSON.parse(readFileSync('package.json', 'utf8'));

const settingsOf = (code) => code.split('\n').filter((line) => !/^(#|$)/.test(line));

/** Each gives the problems of a block's code. */
const LANGUAGES = {
  // Scratch checks these all at once.
  ts: () => [],
  // Output, or a layout of bytes.
  text: () => [],
  json(code) {
    try {
      JSON.parse(code);
      return [];
    } catch (error) {
      return [error.message];
    }
  },
  sh(code) {
    const { status, stderr } = spawnSync('bash', ['-n'], { input: code, encoding: 'utf8' });
    return status === 0 ? [...commandProblems(code), ...missingParts(code)] : [stderr.trim()];
  },
  // A systemd unit.
  ini: (code) => [
    ...settingsOf(code)
      .filter((line) => !/^(\[\w+\]$|\w+=)/.test(line))
      .map((line) => `${line} is neither a section nor a setting`),
    ...commandProblems(code),
  ],
  // A Java server's settings.
  properties: (code) =>
    settingsOf(code)
      .filter((line) => !/^[\w.-]+ *=/.test(line))
      .map((line) => `${line} is no setting`),
};

export function checkBlocks({ blocks, find }) {
  return [
    ...blocks.flatMap((block) => {
      const known = Object.keys(LANGUAGES);
      const problems = known.includes(block.language)
        ? LANGUAGES[block.language](block.code)
        : [`a block's language must be one of ${known.join(', ')}`];
      return problems.map((problem) => `${placeOf(block)}: ${problem}`);
    }),
    ...find(/^ *(```|~~~|<!-- run)/gm).map(({ place }) => `${place}: this belongs to no whole block`),
  ];
}

/** Code within prose has placeholders, so only its commands, flags, scripts and paths are looked up. */
export function checkMentions({ find }) {
  return find(/`([^`]+)`/g).flatMap(({ match: [, code], place }) =>
    [...unknownWords(code), ...missingParts(code)].map((problem) => `${place}: ${problem}`),
  );
}

function unknownWords(code) {
  const words = /^(?:npx )?millpond\s([\s\S]*)/.exec(code)?.[1].split(/[\s[\]|]+/);
  if (!words) return [];
  let command = createProgram([]);
  while (command.commands.length > 0 && /^[a-z]/.test(words[0] ?? '')) {
    const word = words.shift();
    command = command.commands.find((each) => each.name() === word);
    if (!command) return [`there is no command ${word}`];
  }
  return words
    .filter((word) => /^--\w/.test(word) && word !== '--help' && !command.options.some(({ long }) => long === word))
    .map((flag) => `${command.name()} has no flag ${flag}`);
}

function missingParts(code) {
  const paths = code.match(/(?<![\w./-])(src|test|scripts|simulation|bench|examples|docs|\.ci)\/[\w./*-]*/g) ?? [];
  const names = Array.from(code.matchAll(/\bnpm run ([\w:-]+)/g), ([, name]) => name);
  return [
    ...paths.filter((path) => !/[A-Z]{2}|\*/.test(path) && !existsSync(path)).map((path) => `there is no ${path}`),
    ...names.filter((name) => !(name in scripts)).map((name) => `there is no npm script ${name}`),
  ];
}

/** Gives each `millpond` command line to the real parser, with the actions taken out. */
function commandProblems(code) {
  const calls = code
    .replaceAll('\\\n', ' ')
    .matchAll(/(?:^|[&|;(] *|npx |\.bin\/)(?:\w+=\S+ +)*millpond((?: +(?:'[^']*'|"[^"]*"|[^\s#&|;<>()]+))*)/gm);
  return Array.from(calls).flatMap(([, line]) => {
    const words = (line.match(/'[^']*'|"[^"]*"|\S+/g) ?? []).map((word) => word.replace(/^(['"])(.*)\1$/, '$2'));
    try {
      disarmed(createProgram([])).parse(splitArguments(words).own, { from: 'user' });
      return [];
    } catch (error) {
      return error.exitCode === 0 ? [] : [`millpond${line}: ${error.message}`];
    }
  });
}

function disarmed(command) {
  command.configureOutput({ writeOut() {}, writeErr() {} });
  for (const each of command.commands) disarmed(each);
  return command.commands.length > 0 ? command : command.action(() => {});
}
