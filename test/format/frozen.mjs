// The stores of format 1, as earlier releases left them. Each is a folder of stores/, and is never written again.
import { createHash } from 'node:crypto';
import { appendFileSync, existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';

export const STORES = join(import.meta.dirname, 'stores');
/** As `sha256sum` prints them. */
export const CHECKSUMS = join(import.meta.dirname, 'stores.sha256');

/** A folder as a map from each file's relative path to its bytes. */
export function readTree(folder) {
  const paths = readdirSync(folder, { recursive: true }).filter((path) => statSync(join(folder, path)).isFile());
  return new Map(paths.sort().map((path) => [path.replaceAll(sep, '/'), readFileSync(join(folder, path))]));
}

export function writeTree(folder, files) {
  for (const [path, bytes] of files) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), bytes);
  }
  return folder;
}

export function checksumLine(path, bytes) {
  return `${createHash('sha256').update(bytes).digest('hex')}  stores/${path}`;
}

/** The files of a frozen store, which on S3 are the objects under its prefix. */
export function frozen(name) {
  return readTree(join(STORES, name));
}

export function refuseIfFrozen(name) {
  const isListed = existsSync(CHECKSUMS) && readFileSync(CHECKSUMS, 'utf8').includes(`  stores/${name}/`);
  if (isListed || existsSync(join(STORES, name))) {
    throw new Error(`The store "${name}" is frozen, and is never written again. Add one under another name.`);
  }
}

/** Adds a new store, and its checksums. */
export function freeze(name, files) {
  refuseIfFrozen(name);
  writeTree(join(STORES, name), files);
  const lines = [...frozen(name)].map(([path, bytes]) => `${checksumLine(`${name}/${path}`, bytes)}\n`);
  appendFileSync(CHECKSUMS, lines.join(''));
}
