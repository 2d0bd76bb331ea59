// Runs the blocks that are marked `<!-- run -->`, in their order, in their page's folder.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort } from '../free-port.mjs';
import { placeOf } from './page.mjs';

const PATIENCE_MS = 60_000;
/** A command, which goes on within quotes and after a backslash, and the `#>` lines that it must print. */
const STEP = /^((?:'[^']*'|"[^"]*"|\\\n|[^\n#'"])+)(?:#.*)?\n((?:#> .*\n)*)/gm;
const ENDLESS = /\bmillpond (run|serve) (?!.*--once)/;

export async function runBlocks(page, scratch) {
  const options = {
    cwd: scratch.folderOf(page),
    env: {
      PATH: `${join(scratch.root, 'node_modules/.bin')}:${process.env.PATH}`,
      HOME: scratch.root,
      npm_config_offline: 'true',
      npm_config_update_notifier: 'false',
    },
  };
  for (const block of page.blocks.slice(0, page.blocks.findLastIndex(({ runs }) => runs) + 1)) {
    try {
      const file = block.language === 'ts' && scratch.compile(block);
      if (!block.runs) continue;
      if (file) await start(`node '${file}'`, options).succeeded();
      else if (block.language === 'sh') await runShell(block.code, options);
      else throw new Error(`a block of ${block.language} cannot be run`);
    } catch (error) {
      return [`${placeOf(block)}: ${error.message}`];
    }
  }
  return [];
}

async function runShell(code, options) {
  const steps = code.replaceAll(/\b8080\b/g, await freePort()).matchAll(STEP);
  const servers = [];
  try {
    for (const [, line, output] of steps) {
      const command = line.trim();
      const expected = output.match(/(?<=^#> ).*/gm) ?? [];
      const shows = ({ stdout }) => expected.every((text) => stdout.split('\n').includes(text));
      if (command.endsWith('&')) {
        servers.push(start(command.slice(0, -1), options));
        continue;
      }
      let child = start(command, options);
      if (ENDLESS.test(command)) {
        if (expected.length === 0) child.problem = 'never ends, so it needs an & or a #> line to be killed at';
        else await waitFor(() => shows(child) || child.hasEnded);
        if (child.hasEnded) child.problem = 'ended before it was killed';
        await child.kill();
      } else {
        // A server takes time to start, and to run its next batch.
        await waitFor(async () => {
          const isRight = (await child.exitCode()) === 0 && shows(child);
          if (isRight || servers.every(({ hasEnded }) => hasEnded)) return true;
          await sleep(200);
          child = start(command, options);
        });
        await child.succeeded();
      }
      if (child.problem || !shows(child)) throw child.failure(child.problem ?? `did not print ${expected.join(', ')}`);
    }
  } finally {
    await Promise.all(servers.map((server) => server.kill()));
  }
}

/** Gives up quietly, so that the caller can say what is missing. */
async function waitFor(isDone) {
  const deadline = Date.now() + PATIENCE_MS;
  while (!(await isDone()) && Date.now() < deadline) await sleep(20);
}

/** In a process group of its own, so that a kill reaches what `npx` has started. */
function start(command, options) {
  const shell = spawn('bash', ['-eo', 'pipefail', '-c', command], { ...options, detached: true, stdio: 'pipe' });
  const closed = once(shell, 'close').finally(() => {
    child.hasEnded = true;
  });
  const child = {
    stdout: '',
    stderr: '',
    hasEnded: false,
    failure: (what) => new Error(`\`${command}\` ${what}\n${child.stdout}${child.stderr}`),
    kill() {
      if (shell.exitCode === null && shell.signalCode === null) process.kill(-shell.pid, 'SIGKILL');
      return closed;
    },
    async exitCode() {
      const timer = setTimeout(child.kill, PATIENCE_MS);
      const [code] = await closed;
      clearTimeout(timer);
      return code;
    },
    async succeeded() {
      if ((await child.exitCode()) !== 0) throw child.failure('failed');
    },
  };
  shell.stdin.end();
  for (const name of ['stdout', 'stderr']) {
    shell[name].setEncoding('utf8').on('data', (text) => {
      child[name] += text;
    });
  }
  return child;
}
