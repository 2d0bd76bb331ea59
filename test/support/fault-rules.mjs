/** What a test's server needs to count requests, and to give chosen ones to a fault. */
export class FaultRules {
  /** Requests by kind. DELETE counts both DeleteObject and DeleteObjects. */
  counts = { PUT: 0, GET: 0, LIST: 0, DELETE: 0 };
  #rules = [];

  resetCounts() {
    for (const kind of Object.keys(this.counts)) this.counts[kind] = 0;
  }

  /**
   * Gives matching requests to `fault`: after letting `skip` of them by, the next `times`. `key` is a pattern for the
   * key, or for a list's prefix. A fault gets `{ kind, key, apply, send, response }`: `apply()` carries the request out
   * and gives the reply, and `send(reply)` sends one. The result has `hits`, `hit` (a promise of the first request
   * caught) and `remove()`.
   */
  inject({ kind, key = /^/, skip = 0, times = 1 }, fault) {
    const rule = { kind, key, skip, times, fault, hits: 0, remove: () => Object.assign(rule, { times: 0 }) };
    rule.hit = new Promise((resolve) => Object.assign(rule, { resolve }));
    this.#rules.push(rule);
    return rule;
  }

  async dispatch(exchange) {
    const { kind, key } = exchange;
    const rule = this.#rules.find(
      (rule) => rule.hits < rule.times && (rule.kind ?? kind) === kind && rule.key.test(key) && rule.skip-- <= 0,
    );
    if (!rule) return exchange.send(await exchange.apply());
    rule.hits++;
    rule.resolve(exchange);
    await rule.fault(exchange);
  }
}
