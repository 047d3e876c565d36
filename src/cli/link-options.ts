import type { Command } from 'commander';
import { TrustError } from '../errors.js';
import type { LinkOptions } from '../link/settings.js';
import { readTextArgument } from './input.js';
import { duration, integer, patienceOf, repeated } from './values.js';

export interface LinkFlags {
  readonly linkListen?: string[];
  readonly linkAdmit?: string[];
  readonly peer?: string[];
  readonly linkCert?: string;
  readonly linkKey?: string;
  readonly linkCa?: string;
  readonly linkName?: string;
  readonly linkPatience?: string;
  readonly maxLinks?: number;
}

/** Addresses are checked by `Links`, since commander would repeat a refused one with its password. */
export function addLinkOptions(command: Command): Command {
  return command
    .optionsGroup('Links to other Controllers:')
    .option(
      '--link-listen <url>',
      'take links from other Controllers: https, wss, ws, mqtts, mqtt or coap (repeatable)',
      repeated,
    )
    .option(
      '--link-admit <anchor>',
      'take them also from Controllers of the partner with this AnchorID (repeatable)',
      repeated,
    )
    .option(
      '--peer <url>',
      "a Controller that may be dialled; for a partner's, add #<AnchorID> (repeatable)",
      repeated,
    )
    .option('--link-cert <file>', 'the certificate chain for https and wss links')
    .option('--link-key <file>', 'its private key')
    .option('--link-ca <file>', "the certificates that vouch for peers and brokers (default: the system's)")
    .option('--link-name <name>', "how this Controller's instance ID starts (default: controller)")
    .option('--link-patience <duration>', 'how long a link may be silent (default: 30s)', duration)
    .option('--max-links <n>', 'how many links may be open at once (default: 1024)', integer(1, 100_000))
    .optionsGroup('Options:');
}

/** Undefined if there is nowhere to listen and nobody to dial. */
export function linkOptionsOf(flags: LinkFlags): LinkOptions | undefined {
  const { linkListen: listen, peer: peers, linkAdmit: admit, linkName: name, maxLinks } = flags;
  const { linkCert, linkKey, linkCa, linkPatience } = flags;
  if (!listen && !peers) {
    if ((admit ?? name ?? maxLinks ?? linkCert ?? linkKey ?? linkCa ?? linkPatience) === undefined)
      return undefined;
    throw new TrustError('InvalidSetting', 'the options for links need --link-listen or --peer');
  }
  const [cert, key, ca] = [linkCert, linkKey, linkCa].map((file) =>
    file === undefined ? undefined : readTextArgument(file),
  );
  const patienceMs = patienceOf(linkPatience);
  return {
    listen: listen?.map(withPassword),
    peers: peers?.map(withPassword),
    admit,
    name,
    maxLinks,
    patienceMs,
    tls: { cert, key, ca },
  };
}

/** Others can read a command line, so a user without a password gets the one from the environment. */
function withPassword(address: string): string {
  const password = process.env.PTF_BROKER_PASSWORD;
  const url = URL.canParse(address) ? new URL(address) : undefined;
  if (!password || !url?.username || url.password) return address;
  url.password = encodeURIComponent(password);
  return url.href;
}
