import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { until } from './jobs.js';

export const CLI = fileURLToPath(new URL('../../dist/bundle/main.js', import.meta.url));
export const fixture = (name) => fileURLToPath(new URL(`../fixtures/${name}`, import.meta.url));

/** A real Node process, which is killed when the test ends. */
export function startNode(args, options = {}) {
  const child = spawn(process.execPath, args, {
    stdio: ['pipe', 'pipe', 'pipe', ...(options.ipc ? ['ipc'] : [])],
    ...options,
  });
  const running = { child, stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      running[name] += text;
    });
  }
  const ended = once(child, 'close').then(([code, signal]) => ({
    code,
    signal,
    stdout: running.stdout,
    stderr: running.stderr,
  }));
  const kill = (signal = 'SIGKILL') => {
    child.kill(signal);
    return ended;
  };
  onTestFinished(() => kill());
  const printed = (text) => until(() => (running.stdout + running.stderr).includes(text), `"${text}"`);
  return Object.assign(running, { ended, kill, printed });
}

export const startCli = (args, options) => startNode([CLI, ...args], options);
export const cli = (args, options) => startCli(args, options).ended;

/** A state's keys and values, as the command dumps them. */
export async function dumped(location, name) {
  const { code, stdout, stderr } = await cli(['state', 'dump', location, name]);
  if (code !== 0) throw new Error(stderr);
  const entries = stdout
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
  return new Map(entries.map(({ key, value }) => [key, value]));
}
