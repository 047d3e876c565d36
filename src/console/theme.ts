const CHOICE = 'mpai-ptf/theme';

/** The theme is the system's until the user presses the button. */
export function offerThemes(button: HTMLElement): void {
  const system = matchMedia('(prefers-color-scheme: dark)');
  const isDark = (): boolean =>
    (localStorage.getItem(CHOICE) ?? (system.matches ? 'dark' : 'light')) === 'dark';
  function apply(): void {
    document.documentElement.dataset.theme = isDark() ? 'dark' : 'light';
    button.textContent = isDark() ? 'Light theme' : 'Dark theme';
  }
  button.addEventListener('click', () => {
    localStorage.setItem(CHOICE, isDark() ? 'light' : 'dark');
    apply();
  });
  system.addEventListener('change', apply);
  apply();
}
