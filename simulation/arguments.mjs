import { InvalidArgumentError } from 'commander';

/** A parser for an option of a command. */
export function wholeNumber(min) {
  return (text) => {
    if (/^\d{1,9}$/.test(text) && Number(text) >= min) return Number(text);
    throw new InvalidArgumentError(`Give a whole number, ${min} or more.`);
  };
}
