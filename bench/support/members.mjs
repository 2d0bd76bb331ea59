import { spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { createInterface } from 'node:readline';
import { CLI, pathOf } from './harness.mjs';

const PATIENCE_MS = 120_000;
const STDERR_CHARS_MAX = 8000;

const isKeyed = ({ task }) => task.startsWith('sums-');
export const recordsIn = (messages) => messages.filter(isKeyed).reduce((sum, { records = 0 }) => sum + records, 0);

/** The commands that share out one run of jobs/cluster-sum.mjs, and all that they say. */
export class Members {
  /** Each has `atMs`, the time of its arrival. */
  messages = [];
  #jobArguments;
  #running = new Map();
  #news = new EventEmitter();
  #failure;

  constructor(jobArguments) {
    this.#jobArguments = jobArguments;
  }

  /** Returns its process id. */
  start(...flags) {
    const args = [CLI, 'run', pathOf('jobs/cluster-sum.mjs'), ...flags, '--', ...this.#jobArguments];
    const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'pipe'] });
    let stderr = '';
    child.stderr.on('data', (chunk) => {
      stderr = (stderr + chunk).slice(-STDERR_CHARS_MAX);
    });
    createInterface({ input: child.stdout }).on('line', (line) => {
      this.messages.push({ ...JSON.parse(line), atMs: performance.now() });
      this.#news.emit('news');
    });
    const closed = once(child, 'close').then(([code, signal]) => {
      if (!child.killed || code) this.#failure = new Error(`A member ended with ${signal ?? code}:\n${stderr}`);
      this.#news.emit('news');
    });
    this.#running.set(child.pid, { child, closed });
    return child.pid;
  }

  async end(pid, signal) {
    const { child, closed } = this.#running.get(pid);
    child.kill(signal);
    await closed;
  }

  async stop() {
    await Promise.all([...this.#running.keys()].map((pid) => this.end(pid, 'SIGTERM')));
    if (this.#failure) throw this.#failure;
  }

  /** Resolves to the messages from now on, as soon as `isDone` accepts them. */
  async until(isDone) {
    const from = this.messages.length;
    const signal = AbortSignal.timeout(PATIENCE_MS);
    while (!this.#failure && !isDone(this.messages.slice(from))) await once(this.#news, 'news', { signal });
    if (this.#failure) throw this.#failure;
    return this.messages.slice(from);
  }

  /** Resolves to each task's process id, once that many processes have equal shares. */
  async untilSharing(tasks, processes) {
    let owners;
    await this.until((messages) => {
      owners = new Map(messages.map(({ task, pid }) => [task, pid]));
      const pids = [...owners.values()];
      const hasItsShare = (pid) => pids.filter((other) => other === pid).length === tasks / processes;
      return owners.size === tasks && pids.every(hasItsShare);
    });
    return owners;
  }
}
