#!/usr/bin/env node
import { CommanderError } from 'commander';
import { exit, reportFailure } from './exit.js';
import { createProgram, splitArguments } from './program.js';

const { own, forJob } = splitArguments(process.argv.slice(2));
try {
  await createProgram(forJob).parseAsync(own, { from: 'user' });
  await exit(Number(process.exitCode ?? 0));
} catch (error) {
  // Commander has said what is wrong, or has shown the help that was asked for.
  await exit(error instanceof CommanderError ? (error.exitCode === 0 ? 0 : 2) : reportFailure(error));
}
