// Compiles src/ into a fresh dist/, so that no stale file is tested or packed.
import { spawnSync } from 'node:child_process';
import { rmSync } from 'node:fs';

rmSync('dist', { recursive: true, force: true });
// The dashboard is checked apart, against the browser's types.
for (const project of ['.', 'src/service/page']) {
  const { status } = spawnSync('tsc', ['-p', project], { stdio: 'inherit', shell: process.platform === 'win32' });
  if (status !== 0) process.exit(status ?? 1);
}
await import('./bundle.mjs');
await import('./bundle-page.mjs');
