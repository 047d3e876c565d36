import { type Command, Option } from 'commander';
import { repeated } from './values.js';

export const DEFAULT_URL = 'http://127.0.0.1:7470';

export interface RemoteFlags {
  readonly url: string;
  readonly ca?: string;
  readonly clientCert?: string;
  readonly clientKey?: string;
}

export interface TokenFlags extends RemoteFlags {
  readonly tokenFile?: string;
  readonly insecurePlainHttp?: boolean;
}

export interface AnchorFlags {
  readonly anchor: string[];
  readonly recoveryKey?: string;
}

/** It has no parser, because commander would repeat a refused URL, password and all. */
export function urlOption(): Option {
  return new Option('--url <url>', 'the address of the service').env('PTF_URL');
}

export function addRemoteOptions(command: Command, url = urlOption().default(DEFAULT_URL)): Command {
  return command
    .addOption(url)
    .option('--ca <file>', "the certificates that vouch for the service (default: the system's)")
    .option('--client-cert <file>', 'a certificate chain, for a service that demands one')
    .option('--client-key <file>', 'its private key');
}

/** No flag takes the token itself, since others can read a command line. */
export function addTokenOptions(command: Command, token: string): Command {
  return addRemoteOptions(command)
    .option('--token-file <file>', `holds ${token} (default: PTF_TOKEN has it)`)
    .option('--insecure-plain-http', 'send the token beyond loopback, without TLS');
}

export function addAnchorOptions(command: Command): Command {
  return command
    .requiredOption(
      '--anchor <file>',
      'a Trust Anchor of the service, or what "ptf anchor list --json" prints (repeatable)',
      repeated,
    )
    .option('--recovery-key <file>', "the public half of the operator's offline recovery key");
}
