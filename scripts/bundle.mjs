// Joins the compiled modules into the few that are shipped, which halves the time that loading them takes.
// dist/bundle is as deep as dist/base, and holds the files that are started by name, so relative URLs mean the same.
import { chmodSync, copyFileSync, readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { buildSync } from 'esbuild';

const { exports, bin, dependencies, peerDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const exported = Object.values(exports)
  .filter((entry) => entry.types)
  .map((entry) => ({ in: entry.types.replace(/\.d\.ts$/, '.js'), out: basename(entry.default, '.js') }));
const started = ['cli/main', 'cli/demo/job', 'cli/run/job-hooks', 'cluster/kafka/group-thread'].map((path) => ({
  in: `dist/${path}.js`,
  out: basename(path),
}));

buildSync({
  entryPoints: [...exported, ...started],
  outdir: 'dist/bundle',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  // zod is a hundred modules that every start needs, and Node takes longer to find them than to run all of ours.
  external: Object.keys({ ...dependencies, ...peerDependencies }).filter((name) => name !== 'zod'),
});
copyFileSync('node_modules/zod/LICENSE', 'dist/bundle/LICENSE.zod');
chmodSync(bin.millpond, 0o755);
