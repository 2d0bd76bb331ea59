import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';

const POLL_MS = 25;
const STDERR_CHARS_MAX = 8000;

/** Linux's high-water mark of resident memory, or 0. A child's `maxRSS` would include this process's. */
function peakBytesOf(pid) {
  try {
    return Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) * 1024;
  } catch {
    return 0;
  }
}

/**
 * Runs a process to its end, or sends it SIGKILL at the first message that `killAt` accepts. A message is a line of JSON
 * on stdout, to which `atSeconds`, the time since the launch, is added.
 */
export async function run(command, args, { env, killAt, onMessage } = {}) {
  const start = performance.now();
  const elapsed = () => (performance.now() - start) / 1000;
  const child = spawn(command, args, { env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
  const messages = [];
  let [peakBytes, stderr] = [0, ''];
  const poll = () => {
    peakBytes = Math.max(peakBytes, peakBytesOf(child.pid));
  };
  const timer = setInterval(poll, POLL_MS);
  child.stderr.on('data', (chunk) => {
    stderr = (stderr + chunk).slice(-STDERR_CHARS_MAX);
  });
  createInterface({ input: child.stdout }).on('line', (line) => {
    if (!line.startsWith('{') || child.killed) return;
    const message = { ...JSON.parse(line), atSeconds: elapsed() };
    messages.push(message);
    poll();
    onMessage?.(message);
    if (killAt?.(message)) child.kill('SIGKILL');
  });
  const [code, signal] = await once(child, 'close').finally(() => clearInterval(timer));
  if (killAt ? !child.killed || signal !== 'SIGKILL' : code !== 0) {
    throw new Error(`${command} ${args.join(' ')} ended with ${signal ?? `code ${code}`}:\n${stderr}`);
  }
  return { messages, last: messages.at(-1), processSeconds: elapsed(), peakBytes };
}

export const runNode = (args, options) => run(process.execPath, args, options);
