import { type Pattern, Patterns } from './patterns.js';

const secret = (what: string, pattern: RegExp): Pattern => ({ what, severity: 'critical', pattern });

/** What documentation and templates put in place of a secret. */
const PLACEHOLDER =
  /example|x{8}|0{12}|your[_-]|:(?:pass(?:word|wd)?|pwd|secret|\*+)@|@(?:localhost|127\.0\.0\.1)$/i;

export const SECRETS = new Patterns(
  [
    secret(
      'a private key',
      /-----BEGIN [A-Z ]{0,20}PRIVATE KEY(?: BLOCK)?-----(?:[\s"'+,]|\\[rn]){1,40}[A-Za-z0-9+/]{20,80}/,
    ),
    secret('an AWS access key', /A[KS]IA(?<![A-Za-z0-9]A[KS]IA)[A-Z0-9]{16}\b/),
    secret('a GitHub token', /(?:gh[pousr]_[A-Za-z0-9]{36,255}|github_pat_\w{60,255})/),
    secret('a GitLab token', /glpat-[\w-]{20,255}/),
    secret('an npm token', /npm_[A-Za-z0-9]{36}\b/),
    secret('a PyPI token', /pypi-AgE[\w-]{50,500}/),
    secret('a Slack token', /xox[abeprs]-\d{8,14}-[A-Za-z0-9-]{10,255}/),
    secret('a Slack webhook', /hooks\.slack\.com\/services\/T\w{8,12}\/B\w{8,12}\/\w{24}/),
    secret('a Stripe key', /[rs]k_live_[A-Za-z0-9]{20,255}/),
    secret('a Google API key', /AIza(?<![A-Za-z0-9]AIza)[\w-]{35}/),
    secret('a Hugging Face token', /hf_[A-Za-z]{34}\b/),
    secret(
      'an Anthropic or OpenAI key',
      /sk-(?<![A-Za-z0-9]sk-)(?:(?:ant|proj|svcacct)-[\w-]{40,255}|[A-Za-z0-9]{48}\b)/,
    ),
    {
      what: 'a password in a URL',
      severity: 'high',
      pattern: /:\/\/[\w.%+-]{0,64}:[\w.%+!~*=&^-]{6,128}@[\w.-]{1,128}/,
    },
  ],
  PLACEHOLDER,
);

const URL_USER = /\/\/[^\s/]{1,256}@/g;
/** Where `quote` cut a text short, it may have cut a secret, which no pattern would know. */
const CUT_WORD = /(?:\/\/[^\s/"]{1,120}|[\w-]{8,120})…"/g;

/** Someone else's text, fit to be shown: without what looks like a secret, or the user part of any URL. */
export function redact(text: string): string {
  return SECRETS.redact(text.replace(URL_USER, '//[redacted]@').replace(CUT_WORD, '…"'));
}
