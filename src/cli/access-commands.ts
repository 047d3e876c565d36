import type { Command } from 'commander';
import type { Authority } from '../authority/authority.js';
import { TrustError } from '../errors.js';
import type { Scope } from '../generated/types.js';
import { DEFAULT_LIMITS } from '../limits.js';
import { addExamples } from './help.js';
import { readJsonArgument } from './input.js';
import { CALLER, type DataFlags, dataCommand, withExistingAuthority } from './local-authority.js';
import { report, sayJson, warn } from './output.js';
import { duration, oneOf } from './values.js';

const SCOPES: readonly Scope[] = [
  'anchors',
  'enrol',
  'issue',
  'revoke',
  'policy',
  'audit',
  'metrics',
  'monitor',
  'workflows',
  'data',
  'store',
];

/** Who may do what: tokens, enrolment rules, policies, and the passphrase. */
export function addAccessCommands(program: Command): void {
  const token = program.command('token').description('create, list and revoke API tokens');
  dataCommand(token, 'create <name>', 'print a new API token')
    .requiredOption(
      '--scope <scope>',
      `what it may do: ${SCOPES.join(', ')} (repeatable)`,
      (text, earlier: Scope[] = []) => [...earlier, oneOf(SCOPES)(text)],
    )
    .option('--tenant <name>', 'share workflows with the other tokens of this tenant')
    .option('--lifetime <duration>', 'how long it is good for (default: 90d)', duration)
    .action(
      async (
        name: string,
        {
          data,
          database,
          json,
          scope,
          tenant,
          lifetime,
        }: DataFlags & { scope: Scope[]; tenant?: string; lifetime?: string },
      ) => {
        const issued = await withExistingAuthority({ data, database }, ({ tokens }) =>
          tokens.create({ name, scopes: scope, tenant, lifetime }, CALLER),
        );
        report(json, issued, [issued.token]);
        if (!json) warn(`The token has the ID ${issued.tokenId}, and works until ${issued.expiresAt}.`);
      },
    );
  dataCommand(token, 'list', 'list the API tokens and join tokens that can still be used').action(
    async ({ data, database, json }: DataFlags) => {
      const list = await withExistingAuthority({ data, database }, ({ tokens }) => tokens.list());
      report(
        json,
        list,
        list.tokens.map(
          ({ tokenId, kind, expiresAt, terms }) =>
            `${tokenId}  ${kind}  until ${expiresAt}  ${JSON.stringify(terms)}`,
        ),
      );
    },
  );
  addRemoval(token, 'revoke <id>', 'revoke an API token or a join token', ({ tokens }, id) =>
    tokens.revoke(id, CALLER),
  );

  const rule = program
    .command('enrolment-rule')
    .description('let instances enrol with a certificate, a DID, a pre-shared key or a plug-in');
  dataCommand(
    rule,
    'set <id> <file>',
    'store the rule in a JSON file; for the type psk, print its new key',
  ).action(async (id: string, file: string, { data, database, json }: DataFlags) => {
    const body = readJsonArgument(file, DEFAULT_LIMITS);
    const stored = await withExistingAuthority({ data, database }, ({ enrolmentRules }) =>
      enrolmentRules.set(id, body, CALLER),
    );
    report(json, stored, [stored.psk ?? `${id} is stored`]);
  });
  addListing(rule, 'print the rules', ({ enrolmentRules }) => enrolmentRules.list());
  addRemoval(rule, 'remove <id>', 'remove a rule', ({ enrolmentRules }, id) =>
    enrolmentRules.remove(id, CALLER),
  );

  const policy = program.command('policy').description('manage Profiles and Policy Bindings');
  dataCommand(policy, 'set <file>', 'store a Profile or a Policy Binding, and print it').action(
    async (file: string, { data, database }: DataFlags) => {
      const body = readJsonArgument(file, DEFAULT_LIMITS);
      sayJson(await withExistingAuthority({ data, database }, ({ policies }) => policies.set(body, CALLER)));
    },
  );
  addListing(policy, 'print the Profiles and Policy Bindings', ({ policies }) => policies.list());
  addRemoval(policy, 'remove <id>', 'remove a Profile or a Policy Binding', ({ policies }, id) =>
    policies.remove(id, CALLER),
  );

  dataCommand(
    program,
    'passphrase',
    'put the keys under PTF_NEW_PASSPHRASE, in place of PTF_PASSPHRASE or the key file',
  )
    .option('--to-key-file', 'put them under a key file in the data folder instead')
    .action(changePassphrase);
  addExamples(program, [
    'ptf token create scheduler --scope issue --scope revoke --lifetime 30d',
    'ptf token create application --tenant acme --scope data',
    'ptf token list',
    'ptf token revoke "$TOKEN_ID"',
    'ptf enrolment-rule set fleet rule.json',
    'ptf enrolment-rule list',
    'ptf enrolment-rule remove fleet',
    'ptf policy set profile.json',
    'ptf policy list',
    'ptf policy remove strict',
    'PTF_NEW_PASSPHRASE="$NEW" ptf passphrase',
    'PTF_PASSPHRASE="$OLD" ptf passphrase --to-key-file',
  ]);
}

function addListing(
  parent: Command,
  description: string,
  list: (authority: Authority) => Promise<object>,
): void {
  dataCommand(parent, 'list', description).action(async ({ data, database }: DataFlags) =>
    sayJson(await withExistingAuthority({ data, database }, list)),
  );
}

function addRemoval(
  parent: Command,
  usage: string,
  description: string,
  remove: (authority: Authority, id: string) => Promise<void>,
): void {
  dataCommand(parent, usage, description).action(async (id: string, { data, database, json }: DataFlags) => {
    await withExistingAuthority({ data, database }, (authority) => remove(authority, id));
    report(json, {}, [`${id} is gone`]);
  });
}

async function changePassphrase({
  data,
  database,
  json,
  toKeyFile = false,
}: DataFlags & { toKeyFile?: boolean }): Promise<void> {
  const passphrase = process.env.PTF_NEW_PASSPHRASE;
  if (toKeyFile === (passphrase !== undefined))
    throw new TrustError('InvalidSetting', 'either set PTF_NEW_PASSPHRASE, or give --to-key-file');
  await withExistingAuthority({ data, database }, (authority) =>
    authority.changePassphrase(passphrase, CALLER),
  );
  report(json, {}, [
    toKeyFile
      ? 'the keys are under master.key; unset PTF_PASSPHRASE'
      : 'the keys are under the new passphrase; set PTF_PASSPHRASE to it',
  ]);
}
