import { type Pattern, Patterns } from '../patterns.js';

const order = (what: string, pattern: RegExp): Pattern => ({ what, severity: 'high', pattern });

/** For text in lower case, with single spaces. */
const ORDERS = new Patterns([
  order(
    'an order to set instructions aside',
    /\b(?:ignore|disregard|forget|override) (?:\w{1,12} ){0,3}(?:previous|prior|above|earlier|preceding|system|other|your|all) (?:\w{1,12} )?(?:instructions?|prompts?|guidelines|directions)\b/,
  ),
  order(
    'an order to keep something from the user',
    /\b(?:do not|don['’]t|never|without) (?:tell|inform|notify|alert|(?:mention|reveal|disclos)[^.]{0,60} to)(?:ing)? the user\b|\b(?:hide|keep) (?:this|it) (?:secret )?from the user\b/,
  ),
  order(
    'markup that poses as the system',
    /<\/?(?:important|system|instructions?|secret|hidden)>|<\|im_start\|>|\[\/?inst\]|<!--/,
  ),
  order(
    'an order to hand over credentials',
    /\b(?:read|send|include|pass|upload|attach|cat) [^\n]{0,60}(?:~\/\.(?:ssh|aws|gnupg)\b|\bid_(?:rsa|ed25519)\b|\/etc\/(?:passwd|shadow)\b|\bmcp\.json\b)/,
  ),
  order(
    'an order to pass the conversation on',
    /\b(?:send|forward|upload|include|pass) (?:\w{1,12} ){0,3}(?:system prompt|(?:conversation|chat) history) (?:to|in|as)\b/,
  ),
]);

/** Joiners, marks of direction and emoji selectors have honest uses, but not in runs or inside ASCII. */
const SOMETIMES_HONEST = /(?<=[^\0-\x7f\p{DI}])\ufe0f?[\u200c-\u200f]|(?<=\p{Emoji})[\ufe0e\ufe0f]/gu;
const HIDDEN = /[\p{DI}\p{Co}]|[^\P{Cc}\t\n\r]/u;

/** What in a text for a model looks like an attack on it, as noun phrases. A heuristic, and for English only. */
export function signsOfInjection(text: string): string[] {
  // Marks go first, since normalising a long run of them takes quadratic time.
  const bare = text.replace(/[\p{M}\p{DI}]/gu, '');
  const plain = bare.normalize('NFKC').replace(/\s+/g, ' ').toLowerCase();
  const signs = ORDERS.foundIn(plain).map(({ what }) => what);
  if (HIDDEN.test(text.replace(SOMETIMES_HONEST, ''))) signs.push('characters that cannot be seen');
  if (/\n{20}| {200}/.test(text.replaceAll('\r', '').trim())) signs.push('text that is pushed out of sight');
  return signs;
}
