// A user's project with the built package linked in. Each page has a folder, and each TypeScript block a file there.
import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { transformSync } from 'esbuild';

/** All that a block may use without showing it. */
const PRELUDE = "declare const ssc: import('millpond').StreamingContext;\n";
/** What a block may import besides Millpond and Node. */
const PACKAGES = ['@hono/node-server', '@aws-sdk/client-s3', '@types/node', 'hono', 'zod'];
const compilerOptions = {
  target: 'es2023',
  module: 'nodenext',
  moduleDetection: 'force',
  types: ['node'],
  strict: true,
  noEmit: true,
  skipLibCheck: true,
  lib: ['es2023', 'esnext.disposable'],
};

export class Scratch {
  root = mkdtempSync(join(tmpdir(), 'millpond-docs-'));
  #blocks = new Map();

  constructor(pages) {
    this.#link('.', 'millpond');
    this.#link('dist/bundle/main.js', '.bin/millpond');
    for (const name of PACKAGES) this.#link(`node_modules/${name}`, name);
    for (const page of pages) mkdirSync(this.folderOf(page), { recursive: true });
    for (const block of pages.flatMap(({ blocks }) => blocks).filter(({ language }) => language === 'ts')) {
      this.#blocks.set(this.fileOf(block), block);
      writeFileSync(this.fileOf(block), block.code, { flag: 'wx' });
    }
    writeFileSync(join(this.root, 'package.json'), '{ "type": "module" }');
    writeFileSync(join(this.root, 'prelude.d.ts'), PRELUDE);
    writeFileSync(join(this.root, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
  }

  #link(target, name) {
    const path = join(this.root, 'node_modules', name);
    mkdirSync(dirname(path), { recursive: true });
    symlinkSync(resolve(target), path);
  }

  folderOf({ path }) {
    return join(this.root, path);
  }

  /** A block whose first line is a comment such as `// job.ts` has that name. */
  fileOf(block) {
    return join(this.folderOf(block), /^\/\/ ([\w-]+\.ts)\n/.exec(block.code)?.[1] ?? `line-${block.line}.ts`);
  }

  /** Writes the block's JavaScript beside it, and returns that file. */
  compile(block) {
    const file = this.fileOf(block).replace(/ts$/, 'js');
    writeFileSync(file, transformSync(block.code, { loader: 'ts', target: 'node20', logLevel: 'silent' }).code);
    return file;
  }

  async typeCheck() {
    const tsc = [resolve('node_modules/typescript/bin/tsc'), '--pretty', 'false'];
    const failure = await new Promise((done) => {
      execFile(process.execPath, tsc, { cwd: this.root }, (error, stdout) => done(error && (stdout || error.message)));
    });
    if (!failure) return [];
    return failure
      .trim()
      .split(/\n(?=\S)/)
      .map((problem) =>
        problem.replace(/^(\S+)\((\d+),\d+\)/, (place, file, line) => {
          const block = this.#blocks.get(join(this.root, file));
          return block ? `${block.path}:${block.line + Number(line)}` : place;
        }),
      );
  }

  remove() {
    rmSync(this.root, { recursive: true, force: true });
  }
}
