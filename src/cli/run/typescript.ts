import { readFileSync, realpathSync } from 'node:fs';
import { lazily } from '../../base/lazy.js';

const esbuild = lazily<typeof import('esbuild')>('esbuild');

export const TYPESCRIPT = /\.m?ts$/;

/** A file that has been compiled already. */
export interface Compiled {
  readonly path: string;
  readonly code: string;
}

let headStart: Promise<Compiled | undefined> | undefined;

export async function compile(path: string): Promise<string> {
  const { code } = await esbuild().transform(readFileSync(path, 'utf8'), {
    loader: 'ts',
    format: 'esm',
    target: `node${process.versions.node}`,
    sourcefile: path,
    sourcemap: 'inline',
    sourcesContent: false,
  });
  return code;
}

/** Has the job file compiled on another core while the engine loads. Any failure comes again when it is imported. */
export function compileAhead(file: string): Promise<Compiled | undefined> {
  headStart ??= (async () => {
    const path = realpathSync(file);
    return TYPESCRIPT.test(path) ? { path, code: await compile(path) } : undefined;
  })().catch(() => undefined);
  return headStart;
}
