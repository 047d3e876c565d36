import type { Command, Option } from 'commander';
import { signatureOption } from './options.js';

export function addKeyOptions(command: Command, whose: string): Command {
  return command
    .requiredOption('--key <file>', `${whose} private key; its passphrase is typed, or in PTF_KEY_PASSPHRASE`)
    .addOption(rsaOption());
}

/** Every other key fixes its own algorithm. */
export function rsaOption(): Option {
  return Object.assign(signatureOption(), {
    description: 'only for an RSA key that signs with RSA-PSS-SHA384',
  });
}
