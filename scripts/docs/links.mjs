// Links within the project must lead to a file, and to a heading if they name one. Links to the web are not followed.
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { readPage } from './page.mjs';

function linksOf(page) {
  return page
    .find(/`[^`]*`|\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: +(\S+)/gm)
    .map(({ match, place }) => ({ link: match[1] ?? match[2], place }))
    .filter(({ link }) => link && !/^(https?|mailto):/.test(link))
    .map(({ link, place }) => {
      const [file, anchor] = link.split('#');
      return { link, place, anchor, path: file ? join(dirname(page.path), file) : page.path };
    });
}

/** As GitHub makes them. */
function anchorsOf(path) {
  const anchors = new Set();
  for (const { match } of readPage(path).find(/^#+ (.*)/gm)) {
    const slug = match[1]
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-');
    let anchor = slug;
    for (let rank = 1; anchors.has(anchor); rank++) anchor = `${slug}-${rank}`;
    anchors.add(anchor);
  }
  return anchors;
}

export function checkLinks(page) {
  return linksOf(page).flatMap(({ link, place, path, anchor }) => {
    if (!existsSync(path)) return `${place}: ${link} leads to no file`;
    return anchor === undefined || anchorsOf(path).has(anchor) ? [] : `${place}: ${link} leads to no heading`;
  });
}

export function checkListing(readme, manual) {
  const listed = new Set(linksOf(readme).map(({ path }) => path));
  return manual.filter(({ path }) => !listed.has(path)).map(({ path }) => `${readme.path} has no link to ${path}`);
}
