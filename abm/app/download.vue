<template>
  <span hidden></span>
</template>

<script>
const LIFETIME = 60000; // milliseconds, in which the browser must begin to read the file

module.exports = {
  watch: {
    "file.click"() {
      const link = document.createElement("a");
      link.download = this.file.name;
      link.href = URL.createObjectURL(new Blob([this.file.contents]));
      link.click();
      setTimeout(() => URL.revokeObjectURL(link.href), LIFETIME);
    },
  },
};
</script>
