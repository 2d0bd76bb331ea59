/** Module hooks for job files. None of them waits, so Node can run them in line or on a thread of their own. */
import { statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { type Compiled, compile, TYPESCRIPT } from './typescript.js';

interface Importer {
  readonly parentURL?: string | undefined;
}

let compiled: Compiled | undefined;

const isTypeScript = (url: string): boolean => url.startsWith('file:') && TYPESCRIPT.test(url);

export function initialize(jobFile: Compiled | undefined): void {
  compiled = jobFile;
}

export function resolve<T>(specifier: string, context: Importer, next: (specifier: string, context: Importer) => T): T {
  // The job gets the copy of Millpond that runs it, so it may lie anywhere, with or without node_modules.
  if (/^millpond(\/|$)/.test(specifier)) return next(specifier, { ...context, parentURL: import.meta.url });
  const { parentURL = '' } = context;
  const isOwnFile = isTypeScript(parentURL) && /^\.\.?(\/|$)/.test(specifier);
  return next(isOwnFile ? spellingOf(specifier, parentURL) : specifier, context);
}

export function load(url: string, context: object, next: (url: string, context: object) => unknown): unknown {
  if (!isTypeScript(url)) return next(url, context);
  const path = fileURLToPath(url);
  return { format: 'module', source: path === compiled?.path ? compiled.code : compile(path), shortCircuit: true };
}

/** TypeScript is imported by the name that it would compile to, or without an ending. */
function spellingOf(specifier: string, parentURL: string): string {
  const spellings = [
    specifier,
    specifier.replace(/\.(m?)js$/, '.$1ts'),
    ...['.ts', '.js', '/index.ts'].map((end) => specifier + end),
  ];
  return spellings.find((spelling) => isFile(new URL(spelling, parentURL))) ?? specifier;
}

function isFile(url: URL): boolean {
  try {
    return statSync(url).isFile();
  } catch {
    return false;
  }
}
