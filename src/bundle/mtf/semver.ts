const NUMBER = '(?:0|[1-9]\\d*)';
const EARLY = `(?:${NUMBER}|\\d*[A-Za-z-][0-9A-Za-z-]*)`;
const BUILD = '[0-9A-Za-z-]+';
const SEMVER = new RegExp(
  `^${NUMBER}(?:\\.${NUMBER}){2}(?:-${EARLY}(?:\\.${EARLY})*)?(?:\\+${BUILD}(?:\\.${BUILD})*)?$`,
);
const LONGEST = 256;

/** Whether the text is one version by Semantic Versioning 2.0. */
export function isSemver(text: string): boolean {
  return text.length <= LONGEST && SEMVER.test(text);
}
