// Preloaded by scripts/check-package: no Node process but npm itself may connect beyond this machine.
const { appendFileSync } = require('node:fs');
const { Socket } = require('node:net');

if (!/[\\/]np[mx](-cli\.js)?$/.test(process.argv[1] ?? '')) {
  const { connect } = Socket.prototype;
  Socket.prototype.connect = function (...args) {
    const [first, second] = args.flat();
    const host = typeof second === 'string' ? second : first?.host;
    if (!host || host === '127.0.0.1') return connect.apply(this, args);
    appendFileSync(process.env.FORBIDDEN_LOG, `${process.argv[1]} connects to ${host}\n`);
    throw new Error(`Only npm may connect to ${host}.`);
  };
}
