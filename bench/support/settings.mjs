function numberFrom(name, isValid, expected) {
  const text = process.env[name];
  if (text === undefined) return undefined;
  if (isValid(Number(text))) return Number(text);
  console.error(`${name} is "${text}". Make it ${expected}, or leave it out.`);
  process.exit(2);
}

const isSwitch = (value) => value === 0 || value === 1;
const rounds = numberFrom('ROUNDS', (value) => Number.isInteger(value) && value > 0, 'a whole number from 1');

export const SCALE = numberFrom('SCALE', (value) => value >= 0.01 && value <= 10, 'a number from 0.01 to 10') ?? 1;
export const WANTS_PEERS = numberFrom('PEERS', isSwitch, '0 or 1') !== 0;
export const WANTS_RECORD = numberFrom('RECORD', isSwitch, '0 or 1') !== 0;
/** Another checkout, built. Each of our jobs that reads files also runs there, in turns with this one. */
export const { BASELINE } = process.env;
/** Runs of what is short, and of what takes a minute or so. */
export const ROUNDS = rounds ?? 3;
export const SLOW_ROUNDS = rounds ?? 1;

export const scaled = (count) => Math.round(count * SCALE);
