/** Module hooks for job files. Node runs them on a thread of their own. */
import type { InitializeHook, LoadHook, ResolveHook } from 'node:module';
import { fileURLToPath } from 'node:url';
import { type Compiled, compile, TYPESCRIPT } from './typescript.js';

let compiled: Compiled | undefined;

const isTypeScript = (url: string): boolean => url.startsWith('file:') && TYPESCRIPT.test(url);

export const initialize: InitializeHook<Compiled | undefined> = (jobFile) => {
  compiled = jobFile;
};

export const resolve: ResolveHook = async (specifier, context, next) => {
  // The job gets the copy of Millpond that runs it, so it may lie anywhere, with or without node_modules.
  if (/^millpond(\/|$)/.test(specifier)) return next(specifier, { ...context, parentURL: import.meta.url });
  try {
    return await next(specifier, context);
  } catch (error) {
    if (!isTypeScript(context.parentURL ?? '') || !/^\.\.?(\/|$)/.test(specifier)) throw error;
    // TypeScript is imported by the name that it would compile to, or without an ending.
    const spellings = [
      specifier.replace(/\.(m?)js$/, '.$1ts'),
      ...['.ts', '.js', '/index.ts'].map((end) => specifier + end),
    ];
    for (const spelling of spellings) {
      try {
        return await next(spelling, context);
      } catch {}
    }
    throw error;
  }
};

export const load: LoadHook = async (url, context, next) => {
  if (!isTypeScript(url)) return next(url, context);
  const path = fileURLToPath(url);
  return {
    format: 'module',
    source: path === compiled?.path ? compiled.code : await compile(path),
    shortCircuit: true,
  };
};
