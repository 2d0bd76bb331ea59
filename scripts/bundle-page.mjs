// Builds the dashboard with its chart library inside, so that it fetches nothing from elsewhere.
import { copyFileSync, readFileSync } from 'node:fs';
import { buildSync } from 'esbuild';

const [FROM, TO] = ['src/service/page', 'dist/bundle/page'];

const notice = `/* This includes uPlot.\n${readFileSync('node_modules/uplot/LICENSE', 'utf8')}*/`;
buildSync({
  entryPoints: [`${FROM}/dashboard.ts`, `${FROM}/dashboard.css`],
  outdir: TO,
  bundle: true,
  minify: true,
  format: 'esm',
  banner: { js: notice, css: notice },
});
copyFileSync(`${FROM}/index.html`, `${TO}/index.html`);
