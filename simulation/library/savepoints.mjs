/** What has been promised about each savepoint. While it is being made or deleted, it may exist or not. */
export class Savepoints {
  /** `{ name, commit, status }`, where the status is `unsure`, `kept` or `gone`. */
  all = [];

  add(commit) {
    this.all.push({ name: `savepoint ${this.all.length}`, commit, status: 'unsure' });
    return this.all.at(-1);
  }

  get kept() {
    return this.all.filter(({ status }) => status === 'kept');
  }

  /** Call it before a store is opened, and the result with that store. */
  expect(process) {
    const before = this.all.map(({ status }) => status);
    return (store) => {
      for (const [rank, status] of before.entries()) {
        const { name, status: now } = this.all[rank];
        const exists = store.savepoints.some((each) => each.name === name);
        process.check(
          status !== now || status !== (exists ? 'gone' : 'kept'),
          `${name} should be ${status}, and is not`,
        );
      }
    };
  }
}
