// A Markdown page, as its code blocks and the prose between them.
import { readFileSync } from 'node:fs';

const FENCED = /^(<!-- run -->\n+)?( *)(`{3,}|~{3,})(.*)\n([\s\S]*?)^ *\3$/gm;

export function readPage(path) {
  const text = readFileSync(path, 'utf8');
  const lineAt = (within, index) => within.slice(0, index).split('\n').length;
  const blocks = Array.from(text.matchAll(FENCED), ({ 1: marker = '', 2: indent, 4: language, 5: code, index }) => {
    const line = lineAt(text, index + marker.length);
    return { language, code: code.replace(new RegExp(`^${indent}`, 'gm'), ''), runs: marker !== '', line, path };
  });
  // The lines keep their numbers.
  const prose = text.replace(FENCED, (block) => block.replace(/.+/g, ''));
  /** Each match in the prose, with its place. */
  const find = (pattern) =>
    Array.from(prose.matchAll(pattern), (match) => ({ match, place: `${path}:${lineAt(prose, match.index)}` }));
  return { path, blocks, find };
}

export const placeOf = ({ path, line }) => `${path}:${line}`;
