import { statSync } from 'node:fs';
import nodeModule from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { MillpondError, messageOf } from '../../errors.js';
import type { ContextFactory, StreamingContext } from '../../streaming-context.js';
import { UsageError } from '../exit.js';
import * as hooks from './job-hooks.js';
import { type Compiled, compileAhead } from './typescript.js';

/** Imports a job file, and returns its factory with the job's arguments bound. */
export async function loadFactory(file: string, args: string[]): Promise<ContextFactory> {
  const path = resolve(file);
  if (!/\.m?[jt]s$/.test(path))
    throw new UsageError(`The job file must end in .ts, .mts, .js or .mjs, but is ${path}.`);
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) {
    throw new MillpondError('NOT_FOUND', `There is no job file at ${path}. Check its path.`);
  }
  process.setSourceMapsEnabled(true);
  installHooks(await compileAhead(path));
  const job: { default?: unknown } = await import(pathToFileURL(path).href).catch((error: unknown) => {
    throw jobError(`${path} could not be loaded`, 'INVALID_JOB', error);
  });
  const factory = job.default;
  if (typeof factory !== 'function') {
    throw new MillpondError(
      'INVALID_JOB',
      `${path} does not export a function as its default. Write \`export default function createContext() { ...; return ssc; }\`.`,
    );
  }
  return async (): Promise<StreamingContext> => {
    try {
      return await factory(args);
    } catch (error) {
      throw jobError(`The function in ${path} failed`, 'USER_CODE_FAILED', error);
    }
  };
}

function installHooks(compiled: Compiled | undefined): void {
  // Node 20 lacks `registerHooks`, and Node 26 deprecates `register`.
  const { registerHooks } = nodeModule as { registerHooks?: (inLine: object) => void };
  hooks.initialize(compiled);
  if (registerHooks) registerHooks({ resolve: hooks.resolve, load: hooks.load });
  else nodeModule.register('./job-hooks.js', import.meta.url, { data: compiled });
}

function jobError(what: string, code: 'INVALID_JOB' | 'USER_CODE_FAILED', error: unknown): MillpondError {
  if (error instanceof MillpondError) return error;
  return new MillpondError(code, `${what}: ${messageOf(error)}. Mend it and run it again.`, { cause: error });
}
