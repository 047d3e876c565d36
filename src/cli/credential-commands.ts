import { type Command, Option } from 'commander';
import { TrustError } from '../errors.js';
import type { Edition, InstanceType, LifecycleState } from '../generated/types.js';
import { DEFAULT_LIMITS } from '../limits.js';
import { LIFECYCLE_STATES } from '../objects/states.js';
import { addExamples } from './help.js';
import { readJsonArgument } from './input.js';
import { CALLER, type DataFlags, dataCommand, withExistingAuthority } from './local-authority.js';
import { editionOption } from './options.js';
import { report, sayJson, warn } from './output.js';
import { duration, once, oneOf, repeated } from './values.js';

interface Flags extends DataFlags {
  readonly edition?: Edition;
  readonly lifetime?: string;
}

interface GrantFlags extends Flags {
  readonly type: InstanceType;
  readonly specification?: string;
  readonly mayRun?: boolean;
  readonly role?: string[];
  readonly issuerFor?: string[];
}

export function instanceTypeOption(): Option {
  return new Option('--type <type>', 'AIMInstance or ProcessInstance')
    .default('AIMInstance')
    .argParser(oneOf(['AIMInstance', 'ProcessInstance']));
}

export function addCredentialCommands(program: Command): void {
  const command = (usage: string, description: string): Command => dataCommand(program, usage, description);
  const granting = (usage: string, description: string): Command =>
    command(usage, description)
      .addOption(instanceTypeOption())
      .option('--specification <id>', 'what the instance implements')
      .option('--may-run', 'let the instance make itself Running');

  granting('join-token <id-pattern>', 'print a token that enrols one new instance')
    .option('--role <role>', 'a role that its CII may claim (repeatable)', repeated)
    .option('--lifetime <duration>', 'how long the token is good for (default: 1h)', duration)
    .action(
      async (
        idPattern: string,
        { data, database, json, type, specification, mayRun, role, lifetime }: GrantFlags,
      ) => {
        const terms = { idPattern, instanceType: type, specification, mayRun, roles: role, lifetime };
        const token = await withExistingAuthority({ data, database }, (authority) =>
          authority.tokens.createJoinToken(terms, CALLER),
        );
        report(json, token, [token.token]);
        if (!json) warn(`The token works once, until ${token.expiresAt}.`);
      },
    );

  granting('enrol <cii-file>', 'enrol the instance that a CII names, and print its credentials')
    .option('--lifetime <duration>', 'how long the Instance Credential is valid (default: 24h)', duration)
    .option(
      '--issuer-for <pattern>',
      'let it issue Instance Credentials for these IDs (repeatable)',
      repeated,
    )
    .addOption(editionOption())
    .action(
      async (
        file: string,
        { data, database, edition, type, specification, mayRun, lifetime, issuerFor }: GrantFlags,
      ) => {
        const { readIdentity } = await import('../objects/identity.js');
        const { id, json: cii } = readIdentity(readJsonArgument(file, DEFAULT_LIMITS));
        const request = {
          instanceId: id,
          instanceType: type,
          cii,
          specification,
          mayRun,
          lifetime,
          issuerFor,
        };
        sayJson(
          await withExistingAuthority({ data, database }, (authority) =>
            authority.enrol(request, { ...CALLER, edition }),
          ),
        );
      },
    );

  command('issue', 'issue a Process Lifecycle Credential, and print it')
    .argument('<instance-id>')
    .argument('<state>', LIFECYCLE_STATES.join(', '), oneOf(LIFECYCLE_STATES))
    .option('--lifetime <duration>', 'how long it is valid (default: 1h)', duration)
    .option('--evidence <file>', 'a JSON file with an array of Evidence items')
    .addOption(editionOption())
    .action(
      async (
        instanceId: string,
        state: LifecycleState,
        { data, database, edition, lifetime, evidence }: Flags & { evidence?: string },
      ) => {
        const request = {
          instanceId,
          state,
          lifetime,
          evidence: evidence === undefined ? undefined : readJsonArgument(evidence, DEFAULT_LIMITS),
        };
        sayJson(
          await withExistingAuthority({ data, database }, (authority) =>
            authority.issueLifecycle(request, { ...CALLER, edition }),
          ),
        );
      },
    );

  command('revoke', 'revoke a credential, an instance with all that it holds, or a compromised anchor')
    .option('--credential <id>', 'the ID of a credential', once)
    .option('--instance <id>', 'the ID of an instance, which can never be used again', once)
    .option('--anchor <id>', 'the ID of an anchor; if it is the signer, a new one takes over at once', once)
    // An ID without its flag is refused below, with the cure.
    .allowExcessArguments()
    .action(revoke);
  addExamples(program, [
    "ptf join-token 'fleet/*' --may-run",
    'ptf enrol cii.json > credentials.json',
    'ptf issue my-module Running --lifetime 15m',
    'ptf revoke --instance my-module',
  ]);
}

async function revoke(
  {
    data,
    database,
    json,
    credential,
    instance,
    anchor,
  }: Flags & Partial<Record<'credential' | 'instance' | 'anchor', string>>,
  { args }: Command,
): Promise<void> {
  const given = Object.entries({ credentialId: credential, instanceId: instance, anchorId: anchor }).filter(
    ([, id]) => id !== undefined,
  );
  if (given.length !== 1 || args.length > 0)
    throw new TrustError(
      'InvalidSetting',
      'say what to revoke, with one of --credential ID, --instance ID and --anchor ID',
    );
  const result = await withExistingAuthority({ data, database }, (authority) =>
    authority.revoke(Object.fromEntries(given), CALLER),
  );
  report(json, result, [`${given[0]?.[1]} is revoked; credentials withdrawn: ${result.revoked.length}`]);
  if (result.recoveryRequest && !json)
    warn(
      'Verifiers that knew only this anchor now trust none. Repeat this with --json, for "ptf anchor vouch".',
    );
}
