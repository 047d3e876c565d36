import { Command } from 'commander';
import { configureHelp } from './help.js';
import { checkSettingFlags, offerSettingsFile, settingsOf } from './settings.js';

type Group = () => Promise<(program: Command) => void>;

const access: Group = async () => (await import('./access-commands.js')).addAccessCommands;
const anchors: Group = async () => (await import('./anchor-commands.js')).addAnchorCommands;
const audit: Group = async () => (await import('./audit-commands.js')).addAuditCommands;
const backups: Group = async () => (await import('./backup-commands.js')).addBackupCommands;
const bundles: Group = async () => (await import('./bundle-commands.js')).addBundleCommands;
const credentials: Group = async () => (await import('./credential-commands.js')).addCredentialCommands;
const files: Group = async () => (await import('./file-commands.js')).addFileCommands;
const holders: Group = async () => (await import('./holder-commands.js')).addHolderCommands;
const instances: Group = async () => (await import('./instance-commands.js')).addInstanceCommands;
const keys: Group = async () => (await import('./key-commands.js')).addKeyCommands;
const objects: Group = async () => (await import('./object-commands.js')).addObjectCommands;
const operator: Group = async () => (await import('./operator-commands.js')).addOperatorCommands;
const service: Group = async () => (await import('./serve-command.js')).addServeCommand;
const signIn: Group = async () => (await import('./console-command.js')).addConsoleCommand;
const store: Group = async () => (await import('./store-commands.js')).addStoreCommands;
const workflows: Group = async () => (await import('./workflow-commands.js')).addWorkflowCommands;

/** Every top-level command, in the order and under the headings of the help, with the group that defines it. */
const TASKS: Record<string, Record<string, Group>> = {
  'Get started:': {
    demo: workflows,
    serve: service,
    console: signIn,
    'init-aim': operator,
    doctor: operator,
  },
  'Work with files, offline:': {
    key: keys,
    inspect: objects,
    verify: files,
    convert: objects,
    seal: keys,
    open: keys,
    canonical: files,
    conformance: files,
  },
  'Give and withdraw trust:': {
    anchor: anchors,
    'join-token': credentials,
    enrol: credentials,
    instance: instances,
    issue: credentials,
    revoke: credentials,
    revocations: operator,
    'enrolment-rule': access,
    policy: access,
  },
  'Act as an instance:': { cii: holders, join: holders, request: holders },
  'Build and run workflows:': { aim: workflows, run: workflows, workflow: operator, pack: store, store },
  'Use MCP servers:': { bundle: bundles, mcp: bundles },
  'Look after the service:': { token: access, audit, backup: backups, restore: backups, passphrase: access },
};

/**
 * The tree of commands, ready to parse. Given the name of a command, it holds only that command's group,
 * which starts faster. A command imports its machinery only when it runs.
 */
export async function buildProgram(named?: string): Promise<Command> {
  const program = new Command('ptf')
    .description('A trust service and Secure Controller for AI modules')
    // Otherwise the program's --version would swallow that of `ptf pack`.
    .enablePositionalOptions()
    .exitOverride();
  const groups = new Map(Object.values(TASKS).flatMap(Object.entries<Group>));
  const only = groups.get(named ?? '');
  if (!only) program.version((await import('../version.js')).VERSION, '-V, --version', 'print the version');
  configureHelp(program, TASKS);
  for (const load of only ? [only] : new Set(groups.values())) (await load())(program);
  offerSettingsFile(program);
  return program;
}

/** Runs the command that the arguments of this process name. */
export async function runProgram(): Promise<void> {
  const program = await buildProgram(process.argv[2]);
  await program.hook('preAction', (_, command) => applySettings(command)).parseAsync();
}

/** Fills in what the flags of a command left open. Where there is no other source, it loads nothing. */
export async function applySettings(command: Command): Promise<void> {
  checkSettingFlags(command);
  const variables = Object.keys(process.env).filter((name) => name.startsWith('PTF_'));
  if (variables.length === 0 && command.getOptionValue('settings') === undefined) return;
  const { readOtherSources } = await import('./settings-sources.js');
  // `ptf serve` has every setting.
  readOtherSources(command, (await buildProgram('serve')).commands.flatMap(settingsOf), variables);
}
