export const STATES = ['plain', 'expiring'];

export function copyOf(contents) {
  return Object.fromEntries(STATES.map((name) => [name, new Map(contents[name])]));
}

/**
 * Every commit that was ever attempted, as a tree. Each stores its own number as a position, so an open store says
 * which it claims to be. All that were acknowledged must lie on one line.
 */
export class Lineage {
  /** `{ number, parent, contents, version }`. The contents are a Map for each state. */
  commits = [{ number: 0, contents: copyOf({}) }];
  /** The latest commit that is known to be durable, and the highest version that has been given out. */
  head = this.commits[0];
  version = 0;

  /** A restore is a commit with an earlier one's `number`. */
  add(parent, contents, number = this.commits.length) {
    this.commits.push({ number, parent, contents: copyOf(contents) });
    return this.commits.at(-1);
  }

  /** `commit` was acknowledged, or a writer found it and builds on it. */
  confirm(process, commit, version) {
    if (!process.isAlive) return;
    this.version = Math.max(this.version, version);
    if (follows(commit, this.head)) this.head = commit;
    process.check(
      follows(this.head, commit),
      `commits ${commit.number} and ${this.head.number} both hold, and conflict`,
    );
  }

  /** Call it before a store is opened. The result gives the commit which that store claims to be, and checks its age. */
  expect(process) {
    const { head, version } = this;
    return (store) => {
      const claimed = this.claimedBy(store);
      const commit = this.commits.find((each) => each.number === claimed.number && follows(each, head));
      process.trace(`finds commit ${claimed.number} as version ${store.version}`);
      process.check(commit, `it finds commit ${claimed.number}, though ${head.number} was acknowledged`);
      process.check(store.version >= version, `it finds version ${store.version}, though ${version} was given out`);
      return commit ?? claimed;
    };
  }

  claimedBy(store) {
    return this.commits[store.positions.commit ?? 0];
  }
}

export function follows(commit, ancestor) {
  for (let at = commit; at; at = at.parent) if (at === ancestor) return true;
  return false;
}
