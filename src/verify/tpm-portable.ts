// The build for browsers has this in the place of tpm-quote.ts, which needs OpenSSL for X.509.
import { TrustError } from '../errors.js';
import type * as native from './tpm-quote.js';

export const checkQuote: typeof native.checkQuote = () => {
  throw new TrustError('NotSupported', 'a browser cannot check a TPM quote; verify this instance on Node');
};
