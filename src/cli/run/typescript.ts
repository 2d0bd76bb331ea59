import { readFileSync, realpathSync } from 'node:fs';
import type { TransformOptions } from 'esbuild';
import { lazily } from '../../base/lazy.js';

const esbuild = lazily<typeof import('esbuild')>('esbuild');

export const TYPESCRIPT = /\.m?ts$/;

/** A file that has been compiled already. */
export interface Compiled {
  readonly path: string;
  readonly code: string;
}

let headStart: Promise<Compiled | undefined> | undefined;

export function compile(path: string): string {
  return esbuild().transformSync(readFileSync(path, 'utf8'), optionsFor(path)).code;
}

/** Has the job file compiled on another core while the engine loads. Any failure comes again when it is imported. */
export function compileAhead(file: string): Promise<Compiled | undefined> {
  headStart ??= (async () => {
    const path = realpathSync(file);
    if (!TYPESCRIPT.test(path)) return undefined;
    return { path, code: (await esbuild().transform(readFileSync(path, 'utf8'), optionsFor(path))).code };
  })().catch(() => undefined);
  return headStart;
}

function optionsFor(path: string): TransformOptions {
  return {
    loader: 'ts',
    format: 'esm',
    target: `node${process.versions.node}`,
    sourcefile: path,
    sourcemap: 'inline',
    sourcesContent: false,
  };
}
