import { distance } from 'fastest-levenshtein';

/** ` Did you mean "x"?` when a candidate is close to the word, else nothing. */
export function didYouMean(word: string, candidates: Iterable<string>): string {
  let best: string | undefined;
  let limit = Math.max(2, Math.floor(word.length / 3)) + 1;
  for (const candidate of candidates) {
    const edits = distance(word.toLowerCase(), candidate.toLowerCase());
    if (edits < limit && edits < Math.max(word.length, candidate.length)) [best, limit] = [candidate, edits];
  }
  return best === undefined ? '' : ` Did you mean ${JSON.stringify(best)}?`;
}
