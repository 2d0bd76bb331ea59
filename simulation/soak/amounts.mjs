/** The receiver stores this many at a time. */
export const GROUP_RECORDS = 500;

/** The amount of a life's record of that number. */
export function amountOf(number) {
  return 1 + (number % 97);
}
