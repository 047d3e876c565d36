import { createSecureContext } from 'node:tls';
import { pemBlocks } from '../crypto/pem.js';
import { HOUR, SECOND } from '../encoding/time.js';
import { quote, TrustError } from '../errors.js';
import { withDefaults } from '../limits.js';
import { type Address, readAddresses } from './address.js';
import type { Context, LinkTls } from './transport.js';

export interface LinkOptions {
  /** Addresses at which other Controllers reach this one. */
  readonly listen?: readonly string[];
  /** Addresses that may be dialled. A Controller of this authority must answer, or of the one named after `#`. */
  readonly peers?: readonly string[];
  /** The foreign authorities whose Controllers may dial this one, each by the AnchorID that was first trusted. */
  readonly admit?: readonly string[];
  readonly tls?: LinkTls;
  /** This Controller's instance ID is the name, a slash and a UUID. `controller` by default. */
  readonly name?: string;
  /** How long a link may go without a sign of life, or take to open. 30 s by default. */
  readonly patienceMs?: number;
  /** How often the credentials on both ends of a link are checked. 10 s by default. */
  readonly recheckMs?: number;
  /** 1,024 by default. */
  readonly maxLinks?: number;
}

export interface Settings extends Context {
  readonly listen: readonly Address[];
  readonly peers: readonly Address[];
  readonly admit: readonly string[];
  readonly name: string;
  readonly recheckMs: number;
  readonly maxLinks: number;
}

const DEFAULTS = { patienceMs: 30 * SECOND, recheckMs: 10 * SECOND, maxLinks: 1024 };

export function readSettings(options: LinkOptions): Settings {
  const { admit = [], tls = {}, name = 'controller', patienceMs, recheckMs, maxLinks } = options;
  const numbers = withDefaults(DEFAULTS, { patienceMs, recheckMs, maxLinks });
  const [listen, peers] = [readAddresses(options.listen ?? []), readAddresses(options.peers ?? [])];
  if (
    peers.some(({ port }) => port === 0) ||
    listen.some(({ port, protocol }) => port === 0 && protocol === 'MQTT')
  )
    refuse('port 0 is for a listener of its own, not for a peer or a broker');
  if (Math.max(numbers.patienceMs, numbers.recheckMs) > HOUR)
    refuse("a link's patience and the time between its checks are an hour at most");
  if (!/^[\w./:-]{1,128}$/.test(name))
    refuse("a Controller's name has 1 to 128 letters, digits and . _ / : -");
  if (admit.length > 0 && listen.length === 0)
    refuse('to admit an authority is of use only with an address to listen at');
  for (const { url, protocol, secure, authority } of listen) {
    if (authority) refuse(`${quote(url)} is for listening, and names no authority after #; admit it instead`);
    if (secure && protocol !== 'MQTT' && !tls.cert)
      refuse(`listening at ${quote(url)} needs a TLS certificate and key`);
  }
  checkTls(tls);
  return {
    ...numbers,
    listen,
    peers,
    admit: [...admit],
    name,
    tls: { cert: tls.cert, key: tls.key, ca: tls.ca },
  };
}

function checkTls({ cert, key, ca }: LinkTls): void {
  if (!cert !== !key) refuse('TLS for links needs both a certificate and its key');
  if (ca !== undefined && pemBlocks(ca, /CERTIFICATE/).length === 0)
    refuse('the CA for links is not in PEM form');
  try {
    if (cert) createSecureContext({ cert, key, passphrase: '' });
  } catch (error) {
    refuse(
      `the TLS key for links is encrypted, damaged, or not that of the certificate (${(error as NodeJS.ErrnoException).code})`,
    );
  }
}

function refuse(message: string): never {
  throw new TrustError('InvalidSetting', message);
}
