/** The longest delay that `setTimeout` takes. Past it, a timer fires at once. */
export const MAX_TIMER = 2 ** 31 - 1;
