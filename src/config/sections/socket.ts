export const socketSettings = {};
