// Preloaded into a program, it makes every call seem slow.
const { performance } = globalThis;
const now = performance.now.bind(performance);
performance.now = () => now() * 1000;
