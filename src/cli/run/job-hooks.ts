/** Module hooks for job files. Node runs them on a thread of their own. */
import { readFile } from 'node:fs/promises';
import type { LoadHook, ResolveHook } from 'node:module';
import { fileURLToPath } from 'node:url';

const TYPESCRIPT = /^file:.*\.m?ts$/;

export const resolve: ResolveHook = async (specifier, context, next) => {
  // The job gets the copy of Millpond that runs it, so it may lie anywhere, with or without node_modules.
  if (/^millpond(\/|$)/.test(specifier)) return next(specifier, { ...context, parentURL: import.meta.url });
  try {
    return await next(specifier, context);
  } catch (error) {
    if (!TYPESCRIPT.test(context.parentURL ?? '') || !/^\.\.?(\/|$)/.test(specifier)) throw error;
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
  if (!TYPESCRIPT.test(url)) return next(url, context);
  const { transform } = await import('esbuild');
  const { code } = await transform(await readFile(fileURLToPath(url), 'utf8'), {
    loader: 'ts',
    format: 'esm',
    target: `node${process.versions.node}`,
    sourcefile: fileURLToPath(url),
    sourcemap: 'inline',
    sourcesContent: false,
  });
  return { format: 'module', source: code, shortCircuit: true };
};
