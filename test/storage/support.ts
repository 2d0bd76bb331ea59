import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { buildSync } from 'esbuild';
import { onTestFinished, vi } from 'vitest';
import { openStorage } from '../../src/storage/guard.js';
import { resolveLocation } from '../../src/storage/location.js';
import { tempDir } from '../support/cleanup.js';
import { startS3Fake } from '../support/s3-fake.mjs';

/** Opens a location until the test ends. */
export async function open(location, readOnly = false) {
  const storage = await openStorage(resolveLocation(location), readOnly);
  onTestFinished(() => storage.close());
  return storage;
}

/** A storage with its log named `log`. */
export async function openWithLog(location, readOnly = false) {
  const storage = await open(location, readOnly);
  return { storage, log: await storage.openLog('log') };
}

export async function append(log, ...texts) {
  for (const text of texts) await log.append(Buffer.from(text));
}

/** The texts of a log's entries. It throws on a gap, as the layers above do. */
export async function textsOf(log, from = 1) {
  const texts = [];
  let expected = from;
  for await (const { index, bytes } of log.read(from)) {
    if (index !== expected++) throw new Error(`entry ${expected - 1} is missing`);
    if (bytes) texts.push(Buffer.from(bytes).toString());
  }
  if (expected !== log.next) throw new Error(`entry ${expected} is missing`);
  return texts;
}

export function stubEnv(variables) {
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
}

/** A fake S3 until the test ends, with the environment pointed at it alone. */
export async function s3Fake(settings?) {
  const fake = await startS3Fake(settings);
  onTestFinished(() => fake.close());
  const nowhere = join(tempDir(), 'missing');
  stubEnv({
    ...fake.env,
    AWS_ENDPOINT_URL_S3: undefined,
    AWS_PROFILE: undefined,
    AWS_CONFIG_FILE: nowhere,
    AWS_SHARED_CREDENTIALS_FILE: nowhere,
  });
  return fake;
}

/**
 * Runs `code` in a new process, with `open(location, readOnly)` and `args` in scope. What it prints arrives in `lines`,
 * and `until(test)` waits for a line.
 */
export function startProcess(code, ...args) {
  const dir = tempDir();
  symlinkSync(resolve('node_modules'), join(dir, 'node_modules'), 'junction');
  const contents = `
    import { openStorage } from './src/storage/guard.js';
    import { resolveLocation } from './src/storage/location.js';
    const open = (location, readOnly = false) => openStorage(resolveLocation(location), readOnly);
    const args = process.argv.slice(2);
    ${code}`;
  buildSync({
    stdin: { contents, resolveDir: resolve('.'), sourcefile: 'main.mjs' },
    outdir: dir,
    entryNames: 'main',
    outExtension: { '.js': '.mjs' },
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    packages: 'external',
  });
  const child = spawn(process.execPath, [join(dir, 'main.mjs'), ...args], { stdio: ['ignore', 'pipe', 'inherit'] });
  onTestFinished(() => void child.kill('SIGKILL'));
  const lines = [];
  createInterface(child.stdout).on('line', (line) => lines.push(line));
  const until = (test) => vi.waitUntil(() => lines.some(test), { timeout: 30_000, interval: 5 });
  return { child, lines, until, ended: once(child, 'close') };
}

/** Appends `<name> 0`, `<name> 1`... for ever, and prints each once it is acknowledged, or else the error's code. */
export function startAppender(location, name, paddingBytes = 0) {
  const code = `
    try {
      const log = await (await open(args[0])).openLog('log');
      for (let count = 0; ; count++) {
        await log.append(Buffer.from(args[1] + ' ' + count + ' '.repeat(Number(args[2]))));
        await new Promise((resolve) => process.stdout.write(args[1] + ' ' + count + '\\n', resolve));
      }
    } catch (error) {
      console.log(error.code);
    }`;
  return startProcess(code, location, name, String(paddingBytes));
}
